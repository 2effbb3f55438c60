"""Roles that run day after day, on the wall clock or a faster one."""

"""A device plans its schedule and its reservations together, answering the pool's prices for reserve."""

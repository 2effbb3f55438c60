"""What a device plans to do, what it has sold, and what it can still offer."""

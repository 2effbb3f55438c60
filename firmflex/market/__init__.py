"""Products, calendar, auctions, bidding and settlement."""

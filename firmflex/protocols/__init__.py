"""Messages, their wire form, and each party's side of the negotiation."""

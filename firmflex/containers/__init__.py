"""Which agent runs where: in a simulation, from a journal, or live."""

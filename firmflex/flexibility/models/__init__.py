"""Ways of describing flexibility: our firm one and four published ones, a module each."""

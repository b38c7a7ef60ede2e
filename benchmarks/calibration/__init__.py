"""How well the estimates and their errors do on models whose answers are known."""

"""The attacker and simulator nodes."""

decimal(3).
decimal(1.0e300).
decimal(-0.25).
decimal(1.0e-7).
decimal(2.5).

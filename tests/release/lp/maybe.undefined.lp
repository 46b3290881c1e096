maybe :- undefined.

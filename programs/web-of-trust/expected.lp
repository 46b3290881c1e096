accused(3).
accused(4) :- undefined.
accused(5) :- undefined.
trusted(1).
trusted(2).
trusted(4) :- undefined.
trusted(5) :- undefined.

in(1).
in(3) :- undefined.
in(4).

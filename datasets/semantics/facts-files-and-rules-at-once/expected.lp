p(1).
p(2).
p(3).
p(4) :- undefined.

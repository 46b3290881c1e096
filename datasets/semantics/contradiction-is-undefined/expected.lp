a :- undefined.
b :- undefined.
c :- undefined.
e.

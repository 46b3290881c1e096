% `a, not a` is not false while `a` is undefined.
a :- not a.
b :- a, not a.
c :- not b.
d :- undefined, fail.
e :- true, not false.

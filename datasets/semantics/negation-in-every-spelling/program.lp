% Five spellings, one meaning.
n(1). n(2). m(2).
a(X) :- n(X), not m(X).
b(X) :- n(X), not(m(X)).
c(X) :- n(X), tnot(m(X)).
d(X) :- n(X), tnot m(X).
e(X) :- n(X), \+ m(X).

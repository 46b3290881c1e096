r(precedence, X) :- X = 1 + 2 * 3 - -4.
r(truncates, X) :- X = -7 / 2.
r(decimal, X) :- X = 7.5 / 2.
r(modulo, X) :- X = -7 mod 3.
r(absolute, X) :- X is abs(2 - 5) * (1 + 1).
r(large, X) :- X = 4611686018427387904 + 4611686018427387903.
r(whole, X) :- X = 1.5 * 2.
r(in_head, X + 1) :- r(whole, X).
r(in_body, X) :- r(whole, X), r(in_head, X + 1), not r(in_head, X + 2).

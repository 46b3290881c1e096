#const n = 2.
#const m = n * 2.
#include "parts/grid.lp".
#include "parts/grid.lp".
corner(X,Y) :- cell(X,Y), X + Y = n + m.

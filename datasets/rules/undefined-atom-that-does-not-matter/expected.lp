least(a,1).

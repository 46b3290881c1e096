far(a,3).
reach(a,b).
reach(b,"Exit door").
win(b).

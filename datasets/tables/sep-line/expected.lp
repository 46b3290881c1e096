row(1,"Zürich",2.5).
row(2,oslo,-3).
row(3,oslo,4).
unvisited(rome).

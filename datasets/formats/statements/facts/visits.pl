:- dynamic visit/3.
visit(1,'Zürich',2.5). % first
/* a. b. */ visit(2,
  oslo, -3).
visit(3,oslo,2+2).

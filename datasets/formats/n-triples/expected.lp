triple("<http://e.org/a>","<http://e.org/p>",7).
triple("<http://e.org/a>","<http://e.org/p>","\"chat\"@fr").
triple("<http://e.org/a>","<http://e.org/p>","7").
triple("<http://e.org/a>","<http://e.org/p>","_:0.x").

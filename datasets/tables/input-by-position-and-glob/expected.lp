rating(a,b,5,"01234").
rating(b,c,-1,"54321").

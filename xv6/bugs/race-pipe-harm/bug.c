enum { WRITES = 400 };

enum { WRITES = 200 };

/* The one header that glibc for x86-64 lacks for -m32. It lists functions that xv6 never links. */

#!/bin/sh
# Stands in for xv6-edit-makefile.sh MAKEFILE NAME,NAME...: prints the Makefile with those programs
# added to the list that holds _mkdir.
NAMES=$2 exec awk '
  BEGIN { count = split(ENVIRON["NAMES"], name, ",") }
  /^[ \t]*_mkdir\\\r?$/ { for (n = 1; n <= count; n++) print "\t_" name[n] "\\" }
  1
' "$1"

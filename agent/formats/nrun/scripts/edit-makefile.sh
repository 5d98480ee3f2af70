#!/bin/sh
# Stands in for xv6-edit-makefile.sh MAKEFILE NAME,NAME...: prints the Makefile with those programs
# added to the list that holds _mkdir, in the same folder as it, such as $U/.
NAMES=$2 exec awk '
  BEGIN { count = split(ENVIRON["NAMES"], name, ",") }
  /^[ \t]*([^ \t]*\/)?_mkdir\\\r?$/ {
    folder = substr($1, 1, index($1, "_mkdir\\") - 1)
    for (n = 1; n <= count; n++) print "\t" folder "_" name[n] "\\"
  }
  1
' "$1"

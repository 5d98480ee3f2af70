# reaper.pl PRCTL COMMAND...: runs it, and writes "status wall cpu" to descriptor 3.
# `time` would miss a process that nobody waits for, as expect does not for make and QEMU. This
# adopts each such orphan (PR_SET_CHILD_SUBREAPER), and so counts it.
use strict;
use Time::HiRes 'time';

open my $report, '>&=', 3 or die "descriptor 3: $!";
syscall(0 + shift, 36, 1, 0, 0, 0) == 0 or die "prctl: $!";
my $started = time;
my $pid = fork // die "fork: $!";
exec { $ARGV[0] } @ARGV or die "$ARGV[0]: $!" unless $pid;
waitpid $pid, 0;
my ($status, $wall) = ($?, time - $started);
1 while wait > 0;
my (undef, undef, $user, $system) = times;
print $report join ' ', $status, $wall, $user + $system;

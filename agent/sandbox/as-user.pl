# Runs one command as another user, for other-user.ts. This process stays root, so that the command
# cannot signal it, and adopts the command's orphans, so that it can end them all.
#
# Arguments: the user's id, the number of prctl, a seccomp filter in hex, the descriptor on which to
# say that the command has started (the highest that is kept), and the command.
use strict;
use POSIX qw(WNOHANG);

my ($user, $prctl, $filter, $report, @command) = @ARGV;
my ($SET_PDEATHSIG, $SET_SECCOMP, $SET_CHILD_SUBREAPER, $SET_NO_NEW_PRIVS) = (1, 22, 36, 38);

sub prctl {
  syscall($prctl + 0, $_[0], $_[1], $_[2] // 0, 0, 0) == 0 or die "prctl $_[0] failed: $!\n";
}

sub become_user {
  $) = "$user $user";
  POSIX::setgid($user) && POSIX::setuid($user) && $< == $user && $> == $user
    or die "cannot become user $user: $!\n";
}

sub children {
  return grep {
    my $stat;
    open($stat, '<', "/proc/$_/stat") && do { local $/; <$stat> } =~ /.*\) \S (\d+)/s && $1 == $$
  } map { m{(\d+)$} } glob '/proc/[0-9]*';
}

sub finish {
  my ($status) = @_;
  $SIG{TERM} = 'IGNORE';
  for (my $round = 1; ; $round++) {
    my $reaped;
    1 while ($reaped = waitpid(-1, WNOHANG)) > 0;
    POSIX::_exit($status) if $reaped < 0;
    kill KILL => children();
    # A process that keeps forking can outrun that list. It cannot outrun a signal to all of its
    # user's processes, which also ends the sandbox's other commands.
    if ($round % 50 == 0 && (fork // 1) == 0) {
      eval { become_user(); kill KILL => -1 };
      POSIX::_exit(0);
    }
    select undef, undef, undef, 0.005;
  }
}

$SIG{TERM} = sub { finish(137) };
prctl($SET_CHILD_SUBREAPER, 1);
prctl($SET_PDEATHSIG, POSIX::SIGTERM());
POSIX::close($_) for grep { $_ > $report } map { m{(\d+)$} } glob '/proc/self/fd/*';

my $child = fork // die "cannot start a process: $!\n";
if ($child == 0) {
  $SIG{TERM} = 'DEFAULT';
  become_user();
  prctl($SET_NO_NEW_PRIVS, 1);
  my $program = pack 'H*', $filter;
  prctl($SET_SECCOMP, 2, pack('S x![P] P', length($program) / 8, $program));
  POSIX::write($report, 'started', 7);
  POSIX::close($report);
  exec { $command[0] } @command or die "cannot run $command[0]: $!\n";
}
while ((my $ended = wait) > 0) {
  finish($? & 127 ? 128 + ($? & 127) : $? >> 8) if $ended == $child;
}

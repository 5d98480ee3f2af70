# The stand-ins' end of a call to the agent (see calls.ts). It is Perl, which xv6 needs anyway,
# because it starts in 3 ms where Node takes 115. It has no timer: the agent tells a driver that
# will never type again by seeing that all its processes wait for ever.
#
# Usage: perl client.pl NAME ARGUMENT...

my $name = shift;
my ($folder) = $0 =~ m{^(.*)/};
my $cwd = readlink('/proc/self/cwd') || do { require Cwd; Cwd::getcwd() };
my ($forwarding, $terminal, $listener, $peer);

sub put {
  my ($to, $bytes) = @_;
  for (my $at = 0; $at < length $bytes;) {
    $at += syswrite($to, $bytes, length($bytes) - $at, $at) || leave(1);
  }
}

sub tell_agent { put(\*AGENT, pack 'a N/a*', @_) }

sub take {
  my ($count) = @_;
  my $bytes = '';
  sysread(AGENT, $bytes, $count - length $bytes, length $bytes) || leave(1)
    while length $bytes < $count;
  return $bytes;
}

sub leave {
  system "stty $terminal 2>/dev/null" if $terminal;
  exit shift;
}

sub run {
  my $child = open(my $output, '-|') // die "xv6farm: cannot fork: $!\n";
  if (!$child) {
    open STDIN, '<', '/dev/null';
    open STDERR, '>&', STDOUT;
    exec { $_[0] } @_ or print "xv6farm: cannot run $_[0]: $!\n";
    exit 127;
  }
  while (sysread $output, my $bytes, 65536) { tell_agent('d', $bytes) }
  close $output;
  tell_agent('s', $? & 127 ? 128 + ($? & 127) : $? >> 8);
}

# Whoever reaches this port owns the guest, so it is on loopback, whatever host was asked for.
sub listen_on {
  my ($port) = @_;
  require Socket;
  $SIG{PIPE} = 'IGNORE';
  my $socket;
  socket($socket, Socket::AF_INET(), Socket::SOCK_STREAM(), 0)
    && setsockopt($socket, Socket::SOL_SOCKET(), Socket::SO_REUSEADDR(), 1)
    && bind($socket, Socket::pack_sockaddr_in($port, Socket::INADDR_LOOPBACK()))
    && listen($socket, 1)
    or return tell_agent('l', "$!");
  $listener = $socket;
  tell_agent('l', '');
}

# A second connection waits in the listener's queue until the first has ended.
sub relay {
  if ($peer) {
    if (sysread $peer, my $bytes, 65536) { tell_agent('g', $bytes) }
    else { undef $peer; tell_agent('z', '') }
  }
  elsif (accept my $accepted, $listener) {
    setsockopt($peer = $accepted, Socket::IPPROTO_TCP(), Socket::TCP_NODELAY(), 1);
    tell_agent('a', '');
  }
}

# The make wrapper holds make's errors back until it ends. But a driver may take one of them, such
# as "Now run gdb", as its cue to connect, and the guest waits for that driver.
sub pass_on_held_errors {
  my ($path) = @_;
  open my $held, '+<', $path or return;
  open my $stderr, '>&=', 8 or return;
  while (sysread $held, my $bytes, 65536) { syswrite $stderr, $bytes }
  truncate $held, 0;
}

my $held_errors = delete $ENV{XV6FARM_HELD_ERRORS};
pass_on_held_errors($held_errors) if $held_errors && grep { /^--?(S|s|gdb)$/ } @ARGV;

# A socket's address holds about 100 bytes, so it is given from its own folder. Loading Socket
# would double our start-up time, and Linux's numbers are the same wherever xv6 builds.
opendir my $here, '.';
chdir $folder;
require Socket if $^O ne 'linux';
my $address = $^O eq 'linux' ? pack('S Z*', 1, 'calls') : Socket::pack_sockaddr_un('calls');
socket(AGENT, 1, 1, 0) && connect(AGENT, $address) || die "xv6farm: the agent is gone: $!\n";
chdir $here or chdir $cwd;

tell_agent('c', join "\0", $name, $cwd, scalar @ARGV, @ARGV, map { "$_=$ENV{$_}" } sort keys %ENV);

while (1) {
  my $ready = '';
  vec($ready, fileno AGENT, 1) = 1;
  vec($ready, 0, 1) = 1 if $forwarding;
  my $port = $peer || $listener;
  vec($ready, fileno $port, 1) = 1 if $port;
  next if select($ready, undef, undef, undef) <= 0;

  relay() if $port && vec $ready, fileno $port, 1;

  if ($forwarding && vec $ready, 0, 1) {
    # As QEMU does, outlive the end of a pipe, but not a terminal that hangs up.
    if (sysread STDIN, my $keys, 4096) { tell_agent('d', $keys) }
    elsif ($terminal) { exit 1 }
    else { $forwarding = 0; tell_agent('n', '') }
  }
  next if !vec $ready, fileno AGENT, 1;

  my ($type, $length) = unpack 'a N', take(5);
  my $body = take($length);
  if ($type eq 'o') { put(\*STDOUT, $body) }
  elsif ($type eq 'e') { put(\*STDERR, $body) }
  elsif ($type eq 'x') { leave($body) }
  elsif ($type eq 'r') { run(split /\0/, $body, -1) }
  elsif ($type eq 'l') { listen_on($body) }
  elsif ($type eq 'g') { syswrite $peer, $body if $peer }
  elsif ($type eq 'z') { shutdown $peer, 1 if $peer }
  elsif ($type eq 'f') { open STDOUT, '>', $body or die "xv6farm: cannot write $body: $!\n" }
  elsif ($type eq 'p') { if (open my $file, '>', $body) { print $file "$$\n" } }
  elsif ($type eq 'b') {
    my @command = split /\0/, $body, -1;
    exec { $command[0] } @command or die "xv6farm: cannot run $command[0]: $!\n";
  }
  elsif ($type eq 'i') {
    chomp($terminal = `stty -g; stty raw -echo opost`) if -t STDIN;
    # The fourth field has Linux's ECHO flag: keys that are waiting have then been echoed already.
    my $echoes = hex((split /:/, $terminal)[3]) & 8;
    vec(my $waiting = '', 0, 1) = 1;
    tell_agent('k', '') if $echoes && select($waiting, undef, undef, 0) > 0;
    $forwarding = 1;
  }
}

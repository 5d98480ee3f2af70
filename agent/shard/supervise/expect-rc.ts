// What `expect` reads before a driver's script. A terminal echoes keys until QEMU makes it raw, so
// a driver that sleeps and types would see its command twice whenever make is slower than its sleep.
// A terminal that is spawned for a guest therefore starts without echo.

export const EXPECT_RC = String.raw`
if {[info exists env(HOME)] && [file readable $env(HOME)/.expect.rc]} { source $env(HOME)/.expect.rc }
proc xv6farm_spawn {command args} {
  if {[lindex $args end] eq "leave"} {
    if {[info exists ::xv6farm_stty]} { unset ::xv6farm_stty ::stty_init }
  } elseif {![info exists ::stty_init] && [regexp {\mmake\M.*qemu|qemu-system} $command]} {
    set ::xv6farm_stty [set ::stty_init "-echo -icanon -icrnl"]
  }
}
trace add execution spawn {enter leave} xv6farm_spawn
`;

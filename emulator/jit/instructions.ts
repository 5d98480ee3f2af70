export function endsBlock(): boolean {
  return false;
}

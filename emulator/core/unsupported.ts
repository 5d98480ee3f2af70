/** Thrown when the guest needs something that real hardware has and this emulator lacks. */
export class Unsupported {
  constructor(readonly what: string) {}
}

export class Jit {
  constructor(..._: unknown[]) {}
  run(..._: unknown[]): number {
    return 0;
  }
  frameChanged(_: number): void {}
  avoid(_: unknown): void {}
}

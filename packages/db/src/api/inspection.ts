export type CheckResult = { ok: boolean; problems: unknown[] };
export type Stats = unknown;

export type BackupOptions = unknown;
export type BackupResult = unknown;
export type CompactOptions = unknown;
export type CompactResult = unknown;

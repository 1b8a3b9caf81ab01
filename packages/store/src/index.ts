export * from './devices/device';
export * from './devices/file-device';
export * from './devices/memory-device';
export * from './sharing/peers';
export * from './sharing/stable-scan';

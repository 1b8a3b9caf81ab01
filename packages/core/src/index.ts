export * from './byte-reader';
export * from './byte-writer';
export * from './bytes';
export * from './codecs/codec';
export * from './errors';

export { KeyvTreering, type KeyvTreeringOptions } from './keyv-treering';

// The browser build replaces this module with ./browser.
export { platform } from './node';

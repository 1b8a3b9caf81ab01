// For the other workspaces. What ships is in public.ts.
export * from './public';
export { connect, openOn } from './open';
export { scopeOf } from './scopes/owner';

import type { Random } from '../../random';
import type { World } from '../world';

/** One step of a run. It draws its details from `random`, given what the world holds by then. */
export type Action = (world: World, random: Random) => void | Promise<void>;

/** Actions by name, each with how often it is chosen. */
export type Actions = Readonly<Record<string, readonly [weight: number, action: Action]>>;

import { TreeringError } from '@treering/core';
import { type Header, isSameCommit, NodeStore, RecordReader } from '@treering/store';
import type { Connection } from './connection';

/** The latest commit with its history and bookkeeping, pinned. */
export interface WholeFile {
  readonly header: Header;
  /** Reads from the device, and leaves the handle's cache and its counts alone. */
  readonly nodes: NodeStore;
  /** To call on finding damage: throws `EXPIRED` if a writer may have reused the pages instead. */
  requireUnmoved(): void;
}

export function readWholeFile<T>(connection: Connection, work: (file: WholeFile) => T): T {
  connection.requireOpen();
  const { manager } = connection;
  const { device, pageBytes, cipher } = manager.nodes.records;
  const nodes = new NodeStore(new RecordReader(device, pageBytes, cipher), 0);
  const { pin, header } = manager.pinWhole();
  const requireUnmoved = (): void => {
    if (pin.isHonoured || isSameCommit(manager.latest(), header)) return;
    throw new TreeringError(
      'EXPIRED',
      `${device.name} was written to while it was being read, and this handle cannot pin a ` +
        'revision. Try again while no one writes, or with write access to its folder',
    );
  };
  try {
    return work({ header, nodes, requireUnmoved });
  } finally {
    manager.pins.release(pin);
  }
}

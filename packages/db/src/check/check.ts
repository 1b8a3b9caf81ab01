import type { CollectionSpec, RecordManager } from '@treering/store';
import type { CheckResult } from '../api/inspection';
import type { Connection } from '../scopes/connection';
import { readWholeFile, type WholeFile } from '../scopes/whole-file';
import { Audit } from './audit';
import { auditCatalog } from './catalog-audit';
import { TooManyProblems } from './findings';
import { auditHeaderSlots, auditLength } from './header-audit';
import { auditHistory } from './history-audit';
import { knownOrder } from './known-orders';
import { auditCopiedPages, auditFreeList, FREE_LIST } from './space-audit';

/** Audits the latest commit as the device has it. */
export function checkDatabase(connection: Connection): CheckResult {
  return readWholeFile(connection, (file: WholeFile): CheckResult => {
    const audit = new Audit(file.nodes, file.header);
    let truncated = false;
    try {
      auditFile(audit, connection.manager);
    } catch (error) {
      if (!(error instanceof TooManyProblems)) throw error;
      truncated = true;
    }
    const { problems } = audit.findings;
    if (problems.length > 0) file.requireUnmoved();
    return { ok: problems.length === 0, problems, truncated };
  });
}

function auditFile(audit: Audit, manager: RecordManager): void {
  auditHeaderSlots(audit, manager);
  if (auditLength(audit, manager)) auditFreeList(audit);
  else audit.owners.hasGaps = true;
  const history = auditHistory(audit);
  auditCopiedPages(audit, history);
  auditCatalog(audit, audit.header, (name: string, spec: CollectionSpec) =>
    knownOrder(manager.nodes, name, spec),
  );
  // Newest first: a shared record is read once, for the last revision that it has to outlive.
  const past = [...history.commits.values()].sort((a, b) => b.root.sequence - a.root.sequence);
  for (const { root } of past) auditCatalog(audit, root);
  audit.owners.reportLeaks(FREE_LIST);
}

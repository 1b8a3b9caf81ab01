import { Editor } from '@treering/core';
import { type DraftContext, PageDraft } from '../graph/page-draft';
import { type Header, newNonce } from '../pages/header';
import { type RevisionRoot, rootOf } from '../pages/root';
import { holdsAttached } from '../revisions/catalog';
import { History } from '../revisions/history';
import type { Census } from '../sharing/census';
import { CopiedPages, type Ledger, reclaim } from '../space/copied-pages';
import type { FreeList } from '../space/free-list';
import type { PageTransaction } from './page-transaction';

/**
 * The next commit's free list, copied-pages tree and revision tree. What is reclaimed here does not
 * depend on the user's changes, so it outlives a rollback and waits for a transaction that commits.
 */
export class Bookkeeping implements Ledger {
  readonly base: Header;
  readonly freeList: FreeList;
  readonly copiedPages: CopiedPages;
  readonly history: History;
  readonly editor: Editor;
  readonly context: DraftContext;
  readonly draft: PageDraft;

  constructor(context: DraftContext, base: Header) {
    this.context = context;
    this.base = base;
    this.freeList = context.freeList;
    this.copiedPages = new CopiedPages(context.nodes.tree(base.copiedPages));
    this.history = new History(context.nodes, base.history);
    this.draft = new PageDraft(context, base.sequence + 1, true);
    this.editor = new Editor(this.draft);
  }

  reclaim(pins: Census): void {
    reclaim(this, this.base.sequence, pins);
  }

  /** Writes every record of a commit, and returns the header that would make it the latest. */
  store(transaction: PageTransaction, syncedSequence: number): Header {
    const { base, freeList, copiedPages, history } = this;
    const sequence = base.sequence + 1;
    const isNewRevision = !transaction.isUpkeep && transaction.changesData;
    const revision = base.revision + Number(isNewRevision);

    const catalog = transaction.storeCatalog(revision);
    this.#updateHistory(transaction, isNewRevision);
    const hasAttached = transaction.catalog.hasAttached || this.#keepsAttached();
    this.draft.store([history.tree, copiedPages.tree]);
    const replaced = transaction.draft.replaced.concat(this.draft.replaced);
    const freeListLast = freeList.write(this.context.out, sequence, replaced);
    this.context.out.flush();

    return {
      sequence,
      revision,
      timeMs: isNewRevision ? this.context.host.time() : base.timeMs,
      catalog,
      syncedSequence,
      nonce: newNonce(this.context.host),
      clean: false,
      pageBytes: base.pageBytes,
      endPage: freeList.pages.endPage,
      keepRevisions: transaction.keepRevisions,
      keyInfo: base.keyInfo,
      hasAttached,
      freeListFirstPage: freeList.firstPage,
      freeListLast,
      history: rootOf(history.tree),
      copiedPages: rootOf(copiedPages.tree),
    };
  }

  /** Whether a kept or tagged revision has attached collections. It looks only if that can have ended. */
  #keepsAttached(): boolean {
    const { base, history, context } = this;
    if (!base.hasAttached) return false;
    const hasAny = ({ catalog }: RevisionRoot): boolean =>
      holdsAttached(context.nodes.tree(catalog));
    if (history.dropped.length === 0 && !hasAny(base)) return true;
    for (const root of history.kept()) if (hasAny(root)) return true;
    for (const { root } of history.tags()) if (hasAny(root)) return true;
    return false;
  }

  #updateHistory({ tags, keepRevisions }: PageTransaction, isNewRevision: boolean): void {
    const { history, copiedPages, editor } = this;
    if (isNewRevision && keepRevisions > 0) history.keep(editor, this.base);
    history.keepOnly(editor, keepRevisions);
    for (const [name, root] of tags) history.tag(editor, name, root);
    // Their pages are not freed yet: the header that still names them is the one on disk.
    for (const holder of history.dropped) {
      if (copiedPages.holds(holder)) copiedPages.watch(editor, holder);
    }
  }
}

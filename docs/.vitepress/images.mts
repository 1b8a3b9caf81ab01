import fs from 'node:fs';
import path from 'node:path';
import type { MarkdownEnv, MarkdownRenderer } from 'vitepress';

/**
 * Pages name images by their files, so that they also read well in the repository. On the site, a
 * diagram is inlined to take the theme's colours, and a chart is left out until it is measured.
 */
export function images(markdown: MarkdownRenderer, docs: string): void {
  const renderImage = markdown.renderer.rules.image!;
  markdown.renderer.rules.image = (tokens, index, options, env: MarkdownEnv, renderer): string => {
    const image = tokens[index];
    const source = image.attrGet('src') ?? '';
    if (source.startsWith('./diagrams/')) {
      const svg = fs.readFileSync(path.resolve(path.dirname(env.path), source), 'utf8');
      const label = markdown.utils.escapeHtml(image.content);
      return `<span class="diagram" role="img" aria-label="${label}" v-pre>${svg}</span>`;
    }
    if (source.startsWith('./public/benchmark')) {
      if (!fs.existsSync(path.join(docs, source))) return '';
      image.attrSet('src', source.slice('./public'.length));
    }
    return renderImage(tokens, index, options, env, renderer);
  };
}

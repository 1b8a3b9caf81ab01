import { defineClientComponent, type Theme } from 'vitepress';
import DefaultTheme from 'vitepress/theme';
import './style.css';

export default {
  extends: DefaultTheme,
  enhanceApp({ app }): void {
    // Only the page that shows the playground loads the engine.
    const playground = defineClientComponent(() => import('./playground/ThePlayground.vue'));
    app.component('ThePlayground', playground);
  },
} satisfies Theme;

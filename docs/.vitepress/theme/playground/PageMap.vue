<script setup lang="ts">
import { PAGE_STATES, type PageCell } from './page-cells';

defineProps<{ cells: PageCell[]; revision: number }>();
defineEmits<{ save: [] }>();
</script>

<template>
  <section class="panel" aria-label="Pages">
    <div class="row">
      <h2>Pages at revision {{ revision }}</h2>
      <button @click="$emit('save')">Save the database</button>
    </div>
    <ol class="pages">
      <li
        v-for="{ page, state, changed, description } in cells"
        :key="page"
        :class="[state, { changed }]"
        :title="description"
        :aria-label="description"
      >
        {{ page }}
      </li>
    </ol>
    <ul class="legend">
      <li v-for="(name, state) in PAGE_STATES" :key="state">
        <span :class="['swatch', state]" />
        {{ name }} ({{ cells.filter((cell) => cell.state === state).length }})
      </li>
      <li><u>Underlined</u>: changed by the last commit</li>
    </ul>
  </section>
</template>

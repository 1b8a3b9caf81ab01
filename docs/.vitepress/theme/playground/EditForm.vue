<script setup lang="ts">
import { ref } from 'vue';
import type { Edit } from './sandbox';
import { describeEdits, freshWords } from './words';

const props = defineProps<{ keys: string[]; pending: Edit[]; problem: string }>();
const emit = defineEmits<{
  edit: [edits: Edit[], commitAtOnce: boolean];
  commit: [];
  rollback: [];
}>();

const typed = ref('');
const commitAtOnce = ref(true);

function submit(action: Edit['action']): void {
  emit('edit', [{ action, key: typed.value }], commitAtOnce.value);
  typed.value = '';
}

function insertSome(): void {
  const edits = freshWords(props.keys, 5).map((key): Edit => ({ action: 'insert', key }));
  emit('edit', edits, commitAtOnce.value);
}
</script>

<template>
  <form class="row" @submit.prevent="submit('insert')">
    <input
      v-model="typed"
      type="text"
      aria-label="Key"
      placeholder="Key"
      autocomplete="off"
      autocapitalize="off"
      spellcheck="false"
    />
    <button type="submit">Insert</button>
    <button type="button" @click="submit('delete')">Delete</button>
    <button type="button" @click="insertSome">Insert five</button>
    <label><input v-model="commitAtOnce" type="checkbox" /> Commit each edit</label>
    <template v-if="!commitAtOnce || pending.length > 0">
      <button type="button" class="primary" @click="emit('commit')">Commit</button>
      <button type="button" @click="emit('rollback')">Roll back</button>
    </template>
  </form>
  <p v-if="problem" class="problem" role="alert">{{ problem }}</p>
  <p v-if="pending.length > 0" class="muted" role="status">
    Not committed, so not drawn yet: {{ describeEdits(pending) }}.
  </p>
</template>

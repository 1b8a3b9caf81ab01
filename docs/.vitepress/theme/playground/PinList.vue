<script setup lang="ts">
import { ref } from 'vue';
import type { Pin } from './sandbox';

defineProps<{ pins: Pin[]; latest: number }>();
const emit = defineEmits<{ pin: []; release: [revision: number]; show: [revision: number] }>();
const pinButton = ref<HTMLElement>();

function release(revision: number): void {
  // The pressed button is about to go, and the keyboard's place would go with it.
  pinButton.value?.focus();
  emit('release', revision);
}
</script>

<template>
  <section class="panel" aria-label="Pins">
    <div class="row">
      <h2>Pins</h2>
      <button
        ref="pinButton"
        :aria-disabled="pins.some((pin) => pin.revision === latest)"
        @click="$emit('pin')"
      >
        Pin revision {{ latest }}
      </button>
    </div>
    <p v-if="pins.length === 0" class="muted">
      A pin is an open snapshot. It goes on reading its revision, whatever is committed later.
    </p>
    <div v-for="{ revision, keys } in pins" :key="revision" class="pin">
      <div class="row">
        <strong>Revision {{ revision }}</strong>
        <button :aria-label="`Show revision ${revision}`" @click="$emit('show', revision)">
          Show
        </button>
        <button :aria-label="`Release revision ${revision}`" @click="release(revision)">
          Release
        </button>
      </div>
      <p class="muted">Reads now: {{ keys.join(', ') || 'no keys' }}</p>
    </div>
  </section>
</template>

<script setup lang="ts">
import { computed } from 'vue';
import type { Frame, Pin } from './sandbox';
import { describeEdits } from './words';

const props = defineProps<{ frames: Frame[]; pins: Pin[] }>();
const shown = defineModel<number>({ required: true });

const last = computed(() => props.frames.length - 1);
const frame = computed(() => props.frames[shown.value]);
const standing = computed(() => {
  if (shown.value === last.value) return 'It is the latest.';
  if (props.pins.some((pin) => pin.revision === frame.value.revision)) {
    return 'It is pinned, so the database still has it.';
  }
  return 'No pin keeps it: this is a recording, and its pages may have been reused.';
});

function step(by: number): void {
  shown.value = Math.min(Math.max(shown.value + by, 0), last.value);
}
</script>

<template>
  <div class="row history">
    <button :aria-disabled="shown === 0" @click="step(-1)">Older</button>
    <!-- Not v-model, which sets the value before the maximum has grown. -->
    <input
      type="range"
      :max="last"
      min="0"
      :value="shown"
      aria-label="History"
      :aria-valuetext="`Revision ${frame.revision}`"
      @input="shown = ($event.target as HTMLInputElement).valueAsNumber"
    />
    <button :aria-disabled="shown === last" @click="step(1)">Newer</button>
    <p class="note" aria-live="polite">
      <strong>Revision {{ frame.revision }}:</strong>
      {{ describeEdits(frame.edits) || 'create the collection' }}. {{ standing }}
    </p>
  </div>
</template>

<script setup lang="ts">
import { computed } from 'vue';
import { type Box, cellX, PADDING, ROW_HEIGHT, TITLE_HEIGHT } from './drawing';

const props = defineProps<{ box: Box; copied: boolean }>();

const description = computed(() => {
  const { role, page, revision, labels } = props.box;
  const origin = props.copied ? 'written by' : 'shared since';
  return `A ${role} on page ${page}, ${origin} revision ${revision}: ${labels.join(', ')}`;
});
const firstRow = computed(() => props.box.y + TITLE_HEIGHT + 15);
</script>

<template>
  <g :class="['node', box.role, copied ? 'copied' : 'shared']" role="img">
    <title>{{ description }}</title>
    <rect :x="box.x" :y="box.y" :width="box.width" :height="box.height" rx="6" />
    <text class="revision" :x="box.x + PADDING" :y="box.y + 16">r{{ box.revision }}</text>
    <text class="page" :x="box.x + box.width - PADDING" :y="box.y + 16">p{{ box.page }}</text>
    <template v-for="(label, index) in box.labels" :key="index">
      <text v-if="box.children.length > 0" class="separator" :x="cellX(box, index)" :y="firstRow">
        {{ label }}
      </text>
      <text v-else class="key" :x="box.x + PADDING" :y="firstRow + index * ROW_HEIGHT">
        {{ label }}
      </text>
    </template>
  </g>
</template>

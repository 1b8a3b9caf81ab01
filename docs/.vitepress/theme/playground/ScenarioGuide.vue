<script setup lang="ts">
import { computed } from 'vue';
import { type Scenario, SCENARIOS } from './scenarios';

const props = defineProps<{ scenario: Scenario; stepsTaken: number }>();
defineEmits<{ start: [scenario: Scenario]; step: [] }>();

const note = computed(() => (props.scenario.steps[props.stepsTaken - 1] ?? props.scenario).note);
const next = computed(() => props.scenario.steps.at(props.stepsTaken));
</script>

<template>
  <section class="panel wide" aria-label="Scenarios">
    <div class="row">
      <button
        v-for="each in SCENARIOS"
        :key="each.name"
        :aria-pressed="each === scenario"
        @click="$emit('start', each)"
      >
        {{ each.name }}
      </button>
    </div>
    <div class="row">
      <button class="primary" @click="$emit('step')">
        {{ next ? `Next: ${next.label}` : 'Start again' }}
      </button>
      <p class="note" aria-live="polite">{{ note }}</p>
    </div>
  </section>
</template>

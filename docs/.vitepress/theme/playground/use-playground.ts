// Joins the sandbox to Vue: every action goes through `act`, which refreshes what is drawn.
import { onUnmounted, type Ref, ref, shallowRef } from 'vue';
import { Sandbox, type SandboxState } from './sandbox';
import { commitAll, type Scenario, SCENARIOS } from './scenarios';

export interface Playground {
  readonly state: Ref<SandboxState>;
  readonly scenario: Ref<Scenario>;
  readonly stepsTaken: Ref<number>;
  /** The index of the frame that is drawn. */
  readonly shown: Ref<number>;
  readonly problem: Ref<string>;
  act(work: (sandbox: Sandbox) => void): void;
  start(scenario: Scenario): void;
  takeStep(): void;
  save(): void;
}

function sandboxFor({ kind, keys }: Scenario): Sandbox {
  const sandbox = new Sandbox(kind);
  commitAll(sandbox, 'insert', keys);
  return sandbox;
}

function download(bytes: Uint8Array, name: string): void {
  const link = document.createElement('a');
  link.href = URL.createObjectURL(new Blob([bytes.slice()]));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

export function usePlayground(): Playground {
  const scenario = shallowRef(SCENARIOS[0]);
  let sandbox = sandboxFor(scenario.value);
  const state = shallowRef(sandbox.state());
  const shown = ref(state.value.frames.length - 1);
  const stepsTaken = ref(0);
  const problem = ref('');
  onUnmounted(() => sandbox.close());

  function act(work: (sandbox: Sandbox) => void): void {
    problem.value = '';
    try {
      work(sandbox);
    } catch (error) {
      problem.value = (error as Error).message;
    }
    const { frames } = state.value;
    state.value = sandbox.state();
    if (state.value.frames !== frames) shown.value = state.value.frames.length - 1;
  }

  function start(next: Scenario): void {
    act(() => {
      sandbox.close();
      sandbox = sandboxFor(next);
      scenario.value = next;
      stepsTaken.value = 0;
    });
  }

  function takeStep(): void {
    const step = scenario.value.steps.at(stepsTaken.value);
    if (step === undefined) return start(scenario.value);
    act(() => {
      stepsTaken.value++;
      step.run(sandbox);
    });
  }

  const save = (): void => act(() => download(sandbox.toBytes(), 'playground.db'));
  return { state, scenario, stepsTaken, shown, problem, act, start, takeStep, save };
}

// The N.run format: `pre` and each case's scripts run under real bash. Start reading at runner.ts.
import type { NRunSuite } from '../../../suite/index.js';
import type { SuiteFormat } from '../../shard/format.js';
import { homeOf, layOutSuite } from './layout.js';
import { NRunRunner } from './runner.js';
import { findSources } from './sources.js';
import { installStandIns } from './stand-ins.js';

export const nrun: SuiteFormat<NRunSuite> = {
  shapeOf: (suite) => ({
    home: homeOf(suite),
    reserved: ['tests'],
    sources: () => findSources(suite),
  }),
  install(workspace) {
    const { suite } = workspace;
    const standIns = installStandIns(workspace);
    return {
      layout: layOutSuite(suite, standIns.missing),
      inputs: suite.files.filter(({ path }) => !suite.testers.some((each) => each.path === path)),
      createRunner: (job) => new NRunRunner(workspace, standIns, job),
    };
  },
};

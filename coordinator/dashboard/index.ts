// The dashboard: a page on loopback that shows a run, fed over a WebSocket. It only consumes the
// coordinator's events. page/ is the part that runs in the browser.
export { startDashboard, type Dashboard, type DashboardOptions } from './server.js';
